from ..ipm.grid import Grid


def auto_grids(scenario, given):
    sizes = {"elk": (100, 60), "wolf": (40, 36)}
    return {
        s.name: given.get(s.name) or Grid(sizes.get(s.name, (60, 60)) if len(s.traits) == 2 else (100,))
        for s in scenario.model.species
    }, ()
