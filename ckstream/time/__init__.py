"""Time systems. ET is TDB seconds past J2000, and ticks are SPICE's encoded spacecraft clock."""
