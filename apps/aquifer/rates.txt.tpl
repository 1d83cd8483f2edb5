# A line for each injection well: its rates in the four periods, in m3/day.
a {{ a1 }} {{ a2 }} {{ a3 }} {{ a4 }}
b {{ b1 }} {{ b2 }} {{ b3 }} {{ b4 }}
c {{ c1 }} {{ c2 }} {{ c3 }} {{ c4 }}
