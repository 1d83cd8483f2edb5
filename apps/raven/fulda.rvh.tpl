:SubBasins
  :Attributes NAME  DOWNSTREAM_ID PROFILE REACH_LENGTH GAUGED
  :Units      none  none          none    km           none
  1           fulda -1            NONE    0            1
:EndSubBasins
:HRUs
  :Attributes AREA ELEVATION LATITUDE LONGITUDE BASIN_ID LAND_USE_CLASS VEG_CLASS SOIL_PROFILE AQUIFER_PROFILE TERRAIN_CLASS SLOPE ASPECT
  :Units      km2  m         deg      deg       none     none           none      none         none            none          deg   deg
  1 2976.41 380 50.8 9.6 1 RURAL MIXED PROFILE [NONE] [NONE] 0 0
:EndHRUs
:SubBasinProperties
  :Parameters TIME_CONC TIME_TO_PEAK
  :Units      d         d
  1           {{ lag }} {{ time_to_peak }}
:EndSubBasinProperties
