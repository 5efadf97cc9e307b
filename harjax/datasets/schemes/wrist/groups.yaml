# The eight labels of Liu and Bao's wrist report, by group (its Figure 3.1).
# Each other file in this folder lists one dataset's annotations by label; see docs/wrist.md.
lying: [lying]
sitstand: [sitting, standing]
walking: [walk_slow, walk_mod, stairs]
sports: [jogging]
unknown: [unknown]
