"""What `import hetbeam` offers for one model: build, solve, verify and export."""

from pyomo.common import dependencies

# Once anything imports scipy, a hook of Pyomo's imports scipy.stats too, which takes a second. Without
# the hook, Pyomo does the same when it first needs scipy itself.
getattr(getattr(dependencies, "DeferredImportCallbackFinder", None), "_callbacks", {}).pop("scipy", None)
