iv: {method: iv}
