# This machine alone, on loopback. These are the defaults, used when --cluster is left out.
gpus_per_host: 0
samplers_per_trainer: 0
threads_per_server: 1

timeouts:       # seconds
  start: 120    # for each process to come up
  link: 20      # for a silent host or link, or a suspended process
  stall: 300    # for a run in which no trainer makes progress
  all_reduce: 60    # for doctor's trial between the trainers
