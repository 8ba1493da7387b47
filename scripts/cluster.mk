# The tests of the cluster start an etcd of their own.
TEST_PACKAGES += etcd
