platform: gpu
