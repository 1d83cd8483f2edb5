:RainSnowTransition {{ snow_temp }} 2.0

:SoilClasses
  :Attributes
  :Units
  TOPSOIL
  FAST
  SLOW
:EndSoilClasses
:SoilProfiles
  PROFILE 3 TOPSOIL {{ soil_depth }} FAST 100 SLOW 100
:EndSoilProfiles
:SoilParameterList
  :Parameters POROSITY FIELD_CAPACITY SAT_WILT HBV_BETA MAX_PERC_RATE BASEFLOW_COEFF
  :Units      none     none           none     none     mm/d          1/d
  TOPSOIL     1        {{ et_limit }} 0        {{ beta }} 0           0
  FAST        1        1              0        1        {{ percolation }} {{ k_fast }}
  SLOW        1        1              0        1        0             {{ k_slow }}
:EndSoilParameterList

:VegetationClasses
  :Attributes MAX_HT MAX_LAI MAX_LEAF_COND
  :Units      m      none    mm_per_s
  MIXED       0      0       0
:EndVegetationClasses
:LandUseClasses
  :Attributes IMPERM FOREST_COV
  :Units      frac   frac
  RURAL       0      0
:EndLandUseClasses
:LandUseParameterList
  :Parameters MELT_FACTOR
  :Units      mm/d/C
  RURAL       {{ melt_rate }}
:EndLandUseParameterList
