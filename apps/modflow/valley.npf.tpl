BEGIN OPTIONS
END OPTIONS
BEGIN GRIDDATA
  ICELLTYPE
    CONSTANT 1
  K
    INTERNAL
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ sand }} {{ sand }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
{{ gravel }} {{ gravel }} {{ gravel }} {{ gravel }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ silt }} {{ till }} {{ till }} {{ till }} {{ till }}
END GRIDDATA
