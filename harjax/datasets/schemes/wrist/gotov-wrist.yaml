lying: [lyingDownLeft, lyingDownRight]
sitting: [sittingSofa, sittingCouch, sittingChair]
standing: [standing]
walk_slow: [walkingSlow]
walk_mod: [walkingNormal, walkingFast]
stairs: [walkingStairsUp]
unknown: [dishwashing, washingDishes, vacuumCleaning, cycling]
left_out: [syncJumping, step, stakingShelves]  # not in the report's table
