"""The only code that talks to OpenDSS. It runs in another process, in a scratch folder.

It imports nothing of openpoint, so as to start quickly.
"""
