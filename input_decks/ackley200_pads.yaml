# PADS on 200 parameters, with a Python function in place of a simulator:
#   mpirun -n 9 python -m hpcdfo run input_decks/ackley200_pads.yaml

parameters:
  x: {bounds: [-15, 20], count: 200}                  # x1 to x200

simulator:
  function: ackley200.py:simulate

objective: {minimize: f}

algorithm: pads

run: {max_evaluations: 1600, batch: 8, seed: 1}       # without `batch`, no worker waits for another
