# What the tests of the admin port, the logs and the dashboard need.
TEST_PACKAGES += calamaris chromium goaccess promtool

# The assembler reads these, so the compiler's own list of dependencies lacks them.
$(BUILD)/proxy/admin/dashboard.o: $(wildcard proxy/admin/dashboard/*)
