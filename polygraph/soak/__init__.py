"""A long run of mixed traffic, through reloads, a restart and a lost member."""
