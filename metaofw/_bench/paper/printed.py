"""The figures that Zhou, Xu and Tzoumas print in their numerical evaluations."""

METHODS = ("Meta-OFW", "Scream", "Ader", "OGD")
LONG, SHORT = 10_000, 200  # the steps behind the table by noise, and behind that by size

# The total costs by the cost's weights and the noise, in the order of METHODS.
COSTS_BY_NOISE = {
    ("sine", "Gaussian"): (15625, 19725, 21052, 33574),
    ("sine", "uniform"): (18299, 93987, 107096, 30419),
    ("sine", "gamma"): (16239, 16138, 18039, 17484),
    ("sine", "beta"): (21448, 34146, 30990, 30253),
    ("sine", "exponential"): (10621, 254815, 252227, 28859),
    ("sine", "Weibull"): (14068, 91474, 94040, 38549),
    ("step", "Gaussian"): (9496, 10704, 11453, 26790),
    ("step", "uniform"): (13395, 39057, 35313, 39885),
    ("step", "gamma"): (9184, 61989, 75505, 45398),
    ("step", "beta"): (15982, 29301, 30799, 28859),
    ("step", "exponential"): (4366, 227860, 204844, 53626),
    ("step", "Weibull"): (5623, 182887, 993734, 92341),
}

# The total costs and the seconds of Meta-OFW and Scream, by the number of inputs.
COSTS_BY_INPUTS = {
    1: (915.52, 1819.41),
    2: (1388.56, 3231.89),
    3: (1235.83, 2021.47),
    4: (1421.05, 1873.79),
    5: (1202.43, 1439.22),
    6: (893.17, 984.96),
    7: (797.80, 958.09),
}
SECONDS_BY_INPUTS = {
    1: (52.49, 17.64),
    2: (135.04, 177.47),
    3: (287.67, 605.48),
    4: (504.82, 1351.29),
    5: (786.87, 2219.85),
    6: (998.22, 3029.89),
    7: (2022.5, 5531.36),
}
