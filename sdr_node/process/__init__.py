"""What any process of a run needs: stopping, clocks, and reports to its supervisor."""
