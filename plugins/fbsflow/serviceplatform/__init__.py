"""The wire to Serviceplatformen: TLS, SOAP and SFTP."""
