"""The tools that measure wisecache beside other caches. README.md describes them."""
