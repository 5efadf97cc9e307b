stairs: [Climb_stairs, Descend_stairs]
unknown: [Brush_teeth, Drink_glass, Eat_meat, Eat_soup]
left_out:  # not in the report's table
  [Comb_hair, Getup_bed, Liedown_bed, Pour_water, Sitdown_chair, Standup_chair, Use_telephone, Walk]
