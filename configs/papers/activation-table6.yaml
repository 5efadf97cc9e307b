# Table 6: accuracy in % with less diverse networks. As it stands, this file is the first row.
#
#   the networks differ in   overrides                       UCI-HAR  OPPORTUNITY
#   their first weights                                      95.91    79.33
#   and sample order         activation.shared_order=false   96.77    79.78
#   and learning rate        activation-table4.yaml with     96.87    80.23
#                            activation.shared_order=true
#   all three                activation-table4.yaml          97.18    81.36
#
# The paper does not say which rate they share; this is the first network's.
extends: activation-table4.yaml
activation:
  shared_order: true
  learning_rates: 0.005
  decay_epochs: 10
