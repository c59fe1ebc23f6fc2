"""Where our classes went, for the logs that name them: in a pickle, or as `module:Class`."""

#: From a released module, or a `module:Name` that left on its own, to the module that has it today.
MOVED = {
    "sdr_node.agent": "sdr_node.learning.agent",
    "sdr_node.encoding": "sdr_node.learning.encoding",
}


def home_of(module: str, name: str = "") -> str:
    return MOVED.get(f"{module}:{name}") or MOVED.get(module, module)
