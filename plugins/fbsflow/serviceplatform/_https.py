"""A pool of two-way TLS connections, straight to the server or through an HTTP proxy."""

import logging
import math
import re
from typing import Any

import urllib3

from fbsflow import words
from fbsflow.errors import PassingError
from fbsflow.serviceplatform import _proxy, faults, tls
from fbsflow.serviceplatform.endpoint import Endpoint

MAX_ANSWER_BYTES = 100_000_000


def _without_query(record: logging.LogRecord) -> bool:
    """Cut the query from the URLs that urllib3 logs, as it may hold a CPR number."""
    record.msg, record.args = re.sub(r"\?[^\s\"']+", "", record.getMessage()), ()
    return True


for _logger in ("urllib3.connectionpool", "urllib3.connection"):
    logging.getLogger(_logger).addFilter(_without_query)


class Https:
    """Makes HTTP requests with our certificate. It is safe to share between threads."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._timeout = endpoint.timeout
        proxy = _proxy.parse(endpoint.proxy) if endpoint.proxy else None
        options: dict[str, Any] = {
            "ssl_context": tls.client_context(endpoint.credentials),
            "maxsize": endpoint.calls_at_a_time * 4,
            "retries": False,
        }
        self._pool = (
            urllib3.ProxyManager(proxy.url, proxy_headers=proxy.headers, **options)
            if proxy
            else urllib3.PoolManager(**options)
        )

    def close(self) -> None:
        self._pool.clear()

    def request(
        self,
        service: str,
        method: str,
        url: str,
        body: bytes | None,
        headers: dict[str, str],
        within: float = math.inf,
    ) -> tuple[int, bytes]:
        """Return the answer's status and body. Errors name `service`, and never the URL."""
        timeout = urllib3.Timeout(total=max(0.001, min(within, self._timeout)))
        try:
            answer = self._pool.request(
                method, url, body=body, headers=headers, timeout=timeout, preload_content=False
            )
            content = answer.read(MAX_ANSWER_BYTES)
            if answer.read(1):
                answer.close()
                raise PassingError(
                    words.text(
                        "The answer from {service} is past {limit} bytes.",
                        service=service,
                        limit=MAX_ANSWER_BYTES,
                    )
                )
        except urllib3.exceptions.ProxyError as error:
            raise _proxy.failure(error.original_error, service) from None
        except (urllib3.exceptions.HTTPError, OSError) as error:
            raise _proxy.refusal(error, service) or faults.of_connection(error, service) from None
        return answer.status, content
