import pyomo.environ as pyo


def extend(model, network):
    harvest = dict(
        zip(
            model.stations,
            [
                5.0,
                12.0,
                0.0,
                12.0,
                5.0,
                12.0,
                0.0,
                0.0,
                5.0,
                12.0,
                0.0,
                12.0,
                12.0,
                5.0,
                0.0,
                5.0,
                5.0,
                5.0,
                12.0,
            ],
            strict=True,
        )
    )
    model.bought = pyo.Var(model.stations, within=pyo.NonNegativeReals)
    model.sold = pyo.Var(model.stations, within=pyo.NonNegativeReals)

    @model.Constraint(model.stations)
    def balance(model, s):
        draw = 4.3 + 2.5 * model.active[s] + 4 * model.radiated[s]
        return harvest[s] + model.bought[s] - model.sold[s] == draw

    model.power.deactivate()
    model.bill = pyo.Objective(expr=sum(model.bought[s] - 0.2 * model.sold[s] for s in model.stations))
