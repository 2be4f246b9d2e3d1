"""The clients for Serviceplatformen: TLS, SOAP, REST and SFTP."""
