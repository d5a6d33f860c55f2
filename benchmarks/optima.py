"""The maximum of tr(LX) / 4 over the elliptope, for published graphs as stored."""

PROVEN_GAP = 1e-9
"""Each value is that of a feasible X. For the first two groups, a factorization of the
dual matrix has proved it to within this gap. The networks' are good to 1e-6."""

PAPER = {
    "toruspm3-8-50": 527.808663169,
    "torusg3-8": 45735817.9485,
    "toruspm3-15-50": 3475.13186208,
    "torusg3-15": 313456844.515,
    "G1": 12083.1976545,
    "G11": 629.164783002,
    "G14": 3191.56680366,
    "G22": 14135.9457275,
    "G32": 1567.63964468,
    "G35": 8014.7397131,
    "G36": 8005.96377971,
    "G43": 7032.22184224,
    "G51": 4006.25552165,
    "G52": 4009.63876736,
    "G55": 11039.4603981,
    "G57": 3885.48916833,
    "G58": 20136.1897697,
}
LARGER = {
    "G70": 9861.52388289,
    "G81": 15656.1948323,
}
NETWORKS = {
    "jazz.graph": 1660.399044,
    "netscience.mtx": 899.757383,
    "soc-hamsterster.edges": 11552.80015,
    "airfoil1.graph": 9126.274692,
    "power.graph": 6135.931574,
    "ca-GrQc.txt": 10079.18130,
    "wiki-Vote.txt": 73656.41530,
    "PGPgiantcompo.graph": 18677.36436,
}
