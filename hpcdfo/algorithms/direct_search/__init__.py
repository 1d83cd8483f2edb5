"""Direct searches on lattices and triangulations."""

ALGORITHMS = {
    "lmads": "hpcdfo.algorithms.direct_search.lmads:Lmads",
    "psd-lmads": "hpcdfo.algorithms.direct_search.psd:PsdLmads",
    "labdogs": "hpcdfo.algorithms.direct_search.labdogs:Labdogs",
    "delta-dogs": "hpcdfo.algorithms.direct_search.delta_dogs:DeltaDogs",
}
