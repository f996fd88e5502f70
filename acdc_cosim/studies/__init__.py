"""Problems put together from devices: power flow and optimal power flow."""
