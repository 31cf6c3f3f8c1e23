"""Gap or no gap: one judgement of time stamps (`gaps`), for files (`recorded`) and `live`."""
