"""Unrelated tracks that sound like a query.

After Ellis, Cotton and Mandel, "Cross-correlation of beat-synchronous representations for music similarity"
(2008). `sketches` holds their baselines, `sequences` their cross-correlation, and `boundary` its shortcut.
"""
