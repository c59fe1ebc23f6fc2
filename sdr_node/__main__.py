"""A node as `csm-mab run` launches it. To start one by hand, use `csm-mab node`."""

from sdr_node.node.process import NodeSpec, run_node
from sdr_node.process.child import run_launched

run_launched(NodeSpec, run_node)
