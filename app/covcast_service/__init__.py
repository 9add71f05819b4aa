"""The covcast service. Its public names are those of `covcast_service.client`."""
