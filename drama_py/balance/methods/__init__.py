"""The methods, by the names that `method=` takes."""

from typing import Any

from drama_py.balance.methods.geometric import RCB, SORT
from drama_py.balance.methods.greedy import GREEDY
from drama_py.balance.methods.local import LOCAL
from drama_py.balance.methods.method import Method
from drama_py.balance.methods.migration import MIGRATION
from drama_py.balance.methods.multilevel import AUTO, DIFFUSION, SCRATCH_REMAP
from drama_py.balance.methods.phases import PHASES
from drama_py.balance.methods.plug_in import plugged_in
from drama_py.balance.settings import one_of

METHODS = {
    method.name: method for method in (AUTO, DIFFUSION, SCRATCH_REMAP, LOCAL, PHASES, MIGRATION, RCB, GREEDY, SORT)
}


def method_for(method: Any) -> Method:
    """A built-in method by its name, or a user's function as one."""
    return plugged_in(method) if callable(method) else METHODS[one_of(method, METHODS, "method")]
