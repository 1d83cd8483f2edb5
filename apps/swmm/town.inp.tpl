[TITLE]
Two neighbourhoods that drain through one storm sewer, during two showers.

[OPTIONS]
FLOW_UNITS        LPS
INFILTRATION      HORTON
FLOW_ROUTING      DYNWAVE
START_DATE        06/01/2020
START_TIME        00:00:00
END_DATE          06/01/2020
END_TIME          06:00:00
REPORT_STEP       00:05:00
WET_STEP          00:01:00
DRY_STEP          00:05:00
ROUTING_STEP      10

[RAINGAGES]
;name  format     interval  factor  source
gauge  INTENSITY  0:15      1.0     TIMESERIES showers

[SUBCATCHMENTS]
;name   gauge  outlet  ha  impervious %  width m  slope %  curb
centre  gauge  upper   6   {{ impervious }}  {{ width }}  1.0  0
suburb  gauge  middle  10  {{ suburb_impervious }}  {{ width }}  2.0  0

[SUBAREAS]
;name   n paved  n green  storage paved  storage green  no storage %  route
centre  0.013    0.2      {{ storage }}  5  25  OUTLET
suburb  0.013    0.2      {{ storage }}  5  25  OUTLET

[INFILTRATION]
;name   first mm/h  last mm/h  decay  drying  limit
centre  40  {{ infiltration }}  4  7  0
suburb  40  {{ infiltration }}  4  7  0

[JUNCTIONS]
;name   invert  depth
upper   104     4
middle  102     4

[OUTFALLS]
river   100     FREE

[CONDUITS]
;name   from    to      length  roughness  offsets
sewer1  upper   middle  500     0.014      0  0
sewer2  middle  river   500     0.014      0  0

[XSECTIONS]
sewer1  CIRCULAR  1.0  0  0  0
sewer2  CIRCULAR  1.4  0  0  0

[TIMESERIES]
;name    time  mm/h
showers  0:15  3
showers  0:30  8
showers  0:45  5
showers  1:00  1
showers  2:30  10
showers  2:45  35
showers  3:00  45
showers  3:15  20
showers  3:30  6

[REPORT]
LINKS ALL
