# Figures 6 and 7: one booster at a time, on OPPORTUNITY. As it stands, this file is R-Frame alone.
#
#   mix-up   boosters.r_frame=false boosters.mixup=true
#   C-Drop   boosters.r_frame=false boosters.c_drop=true
#
# Figure 7's measures of diversity are the ensemble's `cosine_similarity` and `q_statistic`, and the
# mean F1 of its base classifiers is `member_macro_f1`.
extends: convboost-table1.yaml
boosters:
  mixup: false
  c_drop: false
