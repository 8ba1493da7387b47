# make bench-revalidation   member I/Os per revalidation, with the defaults and with parts off
#   SECONDS=120   OBJECTS=2000   RATE=100   SCRATCH=FOLDER   SET='SECTION.KEY=VALUE ...'

.PHONY: bench-revalidation

bench-revalidation: all
	@exec $(PYTHON) -m polygraph.revalidation --wisecache=$(BUILD)/wisecache \
	    $(call option,seconds,SECONDS) $(call option,objects,OBJECTS) $(call option,rate,RATE) \
	    $(call option,scratch,SCRATCH) $(if $(call option,set,SET),$(addprefix --set=,$(SET)))
