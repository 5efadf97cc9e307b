# Shao et al. 2023, Table 2: combinations of boosters on OPPORTUNITY. Macro F1 of the ensemble in
# %, mean of 20 repetitions. As it stands, this file is the CNN of experiment 1.
#
#   boosters                         overrides of boosters.*                cnn  convlstm attention
#   none (bagging)                   all four false                       65.61   65.50    67.58
#   R-Frame, mix-up                  r_frame_star=false c_drop=false      69.86   70.27    71.86
#   mix-up, C-Drop                   r_frame_star=false r_frame=false     66.65   67.53    71.28
#   R-Frame, C-Drop                  r_frame_star=false mixup=false       69.46   69.58    70.43
#   all three                        r_frame_star=false                   70.53   71.24    72.81
#   experiment 1: and R-Frame*                                            71.21   71.39    73.01
#   experiment 2: and scaling        r_frame_star=false scaling=true      70.71   71.66    73.07
extends: convboost-table1.yaml
boosters:
  r_frame_star: {alpha: 0.8}
