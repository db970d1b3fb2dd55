"""What a user asks for, spelled out as points: the axes, sweep files, groups and the plan."""
