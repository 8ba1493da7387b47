"""`make polygraph`: wisecache and Squid under Web Polygraph."""
