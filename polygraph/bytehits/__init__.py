"""`make bench-bytes`: the byte hit ratio, beside Traffic Server, Squid, LRU and S3-FIFO."""
