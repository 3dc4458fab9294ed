def usable_devices() -> list[int]:
    return []
