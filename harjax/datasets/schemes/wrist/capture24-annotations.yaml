# By code in the Compendium of Physical Activities, or else by the opening words. Some rows of the
# report's own table are one line off, which would make running unknown and bedtime jogging.
lying: [7030 *]
sitting: [7010 *, 7021 *, 9060 *, sitting;MET*, sitting;screen;*, sitting;sitstand+lowactivity;MET*,
          sitting;sitstand+lowactivity;screen;*, sitting;sitstand+activity;MET*]
standing: [7040 *, 9070 *, 9071 *, standing;sitstand+lowactivity;MET*]
walk_slow: [11791 *, 11795 *, 17150 *, 17161 *, 21070 *]
walk_mod: [17082 *, 17250 *, 17270 *, walking;MET*, walking;social;MET*, walking;walking+activity;*]
stairs: [17070 *, 17133 *]
jogging: [12150 *]
unknown: [
  # cycling, and vehicles
  1010 *, 16010 *, 16015 *, 16016 *, 17031 *, vehicle;*,
  # housework, shopping, and care of children
  5010 *, 5020 *, 5025 *, 5032 *, 5035 *, 5041 *, 5051 *, 5060 *, 5070 *, 5080 *, 5090 *, 5095 *,
  5100 *, 5121 *, 5131 *, 5140 *, 5146 *, 5147 *, 5165 *, 5170 *, 5171 *, 5175 *, 5181 *, 5183 *,
  5185 *, 5186 *, 8192 *, 21016 *, 21017 *, household-chores;*, carrying heavy loads;*,
  # talking, hobbies, and work
  9015 *, 9020 *, 9030 *, 9050 *, 9055 *, 9100 *, 9101 *, 11475 *, 11580 *, 11585 *, 11600 *,
  11615 *, 21000 *, 21005 *, 21010 *, manual-work;*,
  # eating, and self-care
  13000 *, 13009 *, 13020 *, 13030 *, 13035 *, 13040 *, 13045 *,
  # a posture with busy hands, and the rest
  sitting;*social;*, sitting;*eating;*, standing;sitstand+activity;*, standing;walking+activity;*,
  mixed-activity;*, sports/gym;*]
