ml: {method: ml}
iv: {method: iv}
