# Table 5: accuracy in % by activation.networks.
#
#   networks      1      2      3      4      6      8
#   UCI-HAR       95.89  96.57  96.60  96.64  97.18  96.84
#   OPPORTUNITY   79.14  79.40  79.55  80.08  81.36  80.33
extends: activation-table4.yaml
activation:
  networks: 2
