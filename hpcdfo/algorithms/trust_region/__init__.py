"""Trust-region methods, and the multistarts over them."""

ALGORITHMS: dict[str, str] = {
    "orbit": "hpcdfo.algorithms.trust_region.local:Orbit",
    "mnh": "hpcdfo.algorithms.trust_region.local:Mnh",
    "gorbit": "hpcdfo.algorithms.trust_region.gorbit:Gorbit",
    "soms": "hpcdfo.algorithms.trust_region.soms:Soms",
}
