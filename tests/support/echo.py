"""A small SOAP service in the sandbox, for testing the wire apart from any integration."""

from contextlib import contextmanager

from lxml import etree

from fbsflow import resources
from fbsflow.sandbox.part import Fault, Part, SoapService
from fbsflow.sandbox.platform import Sandbox
from fbsflow.serviceplatform.endpoint import Service

_XSD = f"""<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:echo"
  elementFormDefault="qualified" xmlns:ic="http://serviceplatformen.dk/xml/schemas/InvocationContext/1/">
<import namespace="http://serviceplatformen.dk/xml/schemas/InvocationContext/1/"
  schemaLocation="{resources.CONTRACTS}/InvocationContext.xsd"/>
<element name="say"><complexType><sequence><element ref="ic:InvocationContext"/>
  <element name="text"><simpleType>
  <restriction base="string"><maxLength value="40"/></restriction></simpleType>
</element></sequence></complexType></element>
<element name="said" type="string"/></schema>"""

WSDL = """<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:e="urn:echo" targetNamespace="urn:echo"
  xmlns:soap="http://schemas.xmlsoap.org/wsdl/soap/" xmlns:x="http://www.w3.org/2001/XMLSchema">
<types><x:schema targetNamespace="urn:echo"><x:include schemaLocation="echo.xsd"/></x:schema></types>
<message name="in"><part name="body" element="e:say"/></message>
<message name="out"><part name="body" element="e:said"/></message>
<portType name="P">
  <operation name="say"><input message="e:in"/><output message="e:out"/></operation></portType>
<binding name="B" type="e:P"><soap:binding transport="http://schemas.xmlsoap.org/soap/http" style="document"/>
  <operation name="say"><soap:operation soapAction="urn:echo#sætning"/>
  <input><soap:body use="literal"/></input><output><soap:body use="literal"/></output></operation></binding>
<service name="S"><port name="P" binding="e:B"><soap:address location="https://127.0.0.1/"/></port></service>
</definitions>"""


class Echo(Part):
    def services(self):
        return [SoapService("Echo", "/echo", str(self.sandbox.folder / "echo.xsd"), self._say)]

    def _say(self, agency, request):
        text = request.findtext("{urn:echo}text")
        self.state.remember("heard", text)
        if text.startswith("no "):
            raise Fault("Unknown", f"There is {text}")
        answer = etree.Element("{urn:echo}said")
        answer.text = f"{agency}: {text}"
        return answer


@contextmanager
def echo_sandbox(folder):
    """Yields the running sandbox and the service as our client knows it."""
    sandbox = Sandbox(folder)
    (folder / "echo.xsd").write_text(_XSD)
    (folder / "echo.wsdl").write_text(WSDL)
    sandbox.parts = [Echo(sandbox)]
    with sandbox.serving():
        yield sandbox, Service("Echo", str(folder / "echo.wsdl"), "/echo")
