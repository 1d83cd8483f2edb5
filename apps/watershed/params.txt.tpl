# The parameters of model.py; deck.yaml gives their meanings and units.
snow_temp    = {{ snow_temp }}
snow_factor  = {{ snow_factor }}
melt_rate    = {{ melt_rate }}
snow_holding = {{ snow_holding }}
capacity     = {{ capacity }}
et_limit     = {{ et_limit }}
beta         = {{ beta }}
percolation  = {{ percolation }}
quick_level  = {{ quick_level }}
k_quick      = {{ k_quick }}
k_upper      = {{ k_upper }}
k_lower      = {{ k_lower }}
lag          = {{ lag }}
