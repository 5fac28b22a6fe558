platform: cpu
