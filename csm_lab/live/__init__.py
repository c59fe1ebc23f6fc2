"""Progress and the live view. They only read files, so no node ever waits for them."""
