# The problem of apps/aquifer/deck.yaml, searched by sop:
#   mpirun -n 9 python -m hpcdfo run input_decks/aquifer_sop.yaml

parameters:                                           # m³/day of oxygenated water: a1 is well a in period 1
  a: {bounds: [0, 30], count: 4, initial: 15}
  b: {bounds: [0, 30], count: 4, initial: 15}
  c: {bounds: [0, 30], count: 4, initial: 15}

simulator:
  command: "{{ python }} model.py rates.txt"
  files: [../apps/aquifer/model.py]
  templates: {../apps/aquifer/rates.txt.tpl: rates.txt}
  timeout: 2m

outputs:
  cost: {file: summary.txt, regex: 'cost = (\S+)'}    # $
  m1: {file: summary.txt, regex: 'm1 = (\S+)'}        # mg/L on the site, at the end
  m2: {file: summary.txt, regex: 'm2 = (\S+)'}
  m3: {file: summary.txt, regex: 'm3 = (\S+)'}
  m4: {file: summary.txt, regex: 'm4 = (\S+)'}
  m5: {file: summary.txt, regex: 'm5 = (\S+)'}        # mg/L at its boundary, at their highest
  m6: {file: summary.txt, regex: 'm6 = (\S+)'}

objective: {minimize: cost}

constraints: [m1 <= 1, m2 <= 1, m3 <= 1, m4 <= 1, m5 <= 1, m6 <= 1]   # one each, so that each gets a model

algorithm: sop

run: {max_evaluations: 200, seed: 1}
