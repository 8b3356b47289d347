"""The models: arrays and random streams in, frozen records out. No pandas, files or printing."""
