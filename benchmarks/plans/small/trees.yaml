extends: confadaboost
window: {overlap: 0.5}
