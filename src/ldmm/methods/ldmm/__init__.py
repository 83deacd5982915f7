"""The scalable low dimensional manifold model of Zhu, Shi and Osher (2018), with its graph."""

from ldmm.methods.apg import learn
from ldmm.methods.ldmm.algorithm import apply, solve
from ldmm.methods.ldmm.options import Options

__all__ = ["Options", "apply", "learn", "solve"]
