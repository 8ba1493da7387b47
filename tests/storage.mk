# make simulate-long    the crash simulation with 2,250,000 crashes rather than 22,500
#   SIMULATION_RUNS=N   runs of 25 crashes for each of three kinds of faults: plain, with caches, reshaping
#   SIMULATION_SEED=N   the first run's seed; a violation names the seed that repeats it

SIMULATION_RUNS ?= 10000
SIMULATION_SEED ?= 0

.PHONY: simulate-long

simulate-long: $(BUILD)/tests/unit/storage/crash_test
	SIMULATION_RUNS=$(SIMULATION_RUNS) SIMULATION_SEED=$(SIMULATION_SEED) $<
