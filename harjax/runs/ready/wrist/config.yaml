method: dense
seeds:
- 0
data:
  name: files
  path: null
  format: null
  rate_hz: null
  fallback_rate_hz: null
  unit: null
  gain: {}
  offset: {}
  keep_sign: false
  calibrate: false
  channels: null
  extra_channels: []
  people: null
  rename: {}
  labels: {}
  background: null
  max_gap_s: 0.5
  pattern: null
  intervals: null
  intervals_format: null
  intervals_offset_s: 0.0
  intervals_label: null
  intervals_duration_s: null
  tier: null
  time_column: null
  label_column: null
  person_column: null
  run_column: null
  sensor_column: null
  columns: null
  time_unit: null
  date_order: null
  timezone: null
  encoding: null
  delimiter: null
  decimal: null
  skip_lines: 0
  download: true
  cache: true
  memory_gb: 0.25
  scheme: null
  sets: {}
split:
  kind: holdout
  test: null
  val:
  - dsads/1
  - dsads/6
  - mex/3
  - mex/8
  - mex/13
  - mex/18
  - mex/23
  - mex/28
  - selfback/28
  - selfback/34
  - selfback/41
  - selfback/47
  - tug/3
  - tug/8
  - tug/13
  - tug/18
  - tug/23
  - wisdm2019/1604
  - wisdm2019/1609
  - wisdm2019/1614
  - wisdm2019/1619
  train: null
  exclude: []
  folds: 5
  test_share: 0.2
  val_share: 0.15
  seed: 0
  within_person: false
  gap_s: 5.0
  final: true
preprocess:
  rate_hz: 20.0
  max_rate_hz: 25.0
  unit: g
  clip: 2.0
  resolution: null
  lowpass_hz: null
  gravity: null
  gravity_hz: 0.3
  filter_order: 3
  causal: true
  resampler: sinc
train:
  epochs: 90
  batch_size: 16
  learning_rate: 0.012
  decay: 1.0
  decay_epochs: 10
  weight_decay: 0.05
  l2: 0.0
  clip_norm: null
  balance: 0.5
  undersample: false
  join_clips: null
  snapshots: 2
  patience: null
  members: auto
  devices: null
  memory_gb: null
  precision: float32
  checkpoint_s: 5.0
score:
  positive: null
  specificity: 0.9
search:
  space: {}
  trials: 10
  metric: macro_f1
  predictor: null
  seed: 0
smoothing:
  evidence_hz:
  - 0.5
  - 1.0
  - 2.0
  - 4.0
  - 8.0
  - 16.0
  persistence:
  - 1.0
  optional: true
  lookahead_s: 1.2
  bout_s: null
events:
  false_alarms_per_hour: null
  recall: null
  threshold: null
  min_event_s: null
  merge_gap_s: null
unknown:
  reject: 0.05
  examples: []
boosters:
  swap_xy:
    share: 0.5
  revert_axes:
    share: 1.0
  amplitude: null
  rotation:
    share: 1.0
    degrees:
    - 0.0
    - 180.0
  combine: true
  splice:
    piece_s:
    - 2.0
    - 16.0
  stretch:
    most: 0.25
    share: 0.75
  c_drop: null
  scaling:
    std: 0.05
dense:
  filters:
  - 24
  - 32
  - 48
  dilations:
  - 1
  - 2
  - 4
  - 8
  lstm_units: 0
  lstm_dilation: 4
  causal: true
  lookahead_s: 2.5
  dropout: 0.1
  level_dropout: 0.3
  label_smoothing: 0.1
  row_s: 15.36
  epoch_steps: 50
  kernel: auto
