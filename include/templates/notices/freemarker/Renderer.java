// Renders FreeMarker templates for fbsflow.notices.freemarker_engine, which talks to it over pipes.
// A template gets plain values only. It can load no class, no file and no other template.

import freemarker.cache.StringTemplateLoader;
import freemarker.core.*;
import freemarker.template.*;
import java.io.*;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.util.*;

public class Renderer {
    // Where auto-escaping is off, Unicode non-characters stand in for the data's markup until the end.
    static final String MARKUP = "<>&\"'";
    static final char FIRST_STAND_IN = '\uFDD0';
    static final String[] ENTITIES = {"&lt;", "&gt;", "&amp;", "&quot;", "&#39;"};

    static final Configuration AS_TEXT = configured(UndefinedOutputFormat.INSTANCE);
    static final Configuration AS_HTML = configured(HTMLOutputFormat.INSTANCE);
    static final Map<Object, String> SOURCES = new HashMap<>();
    static final Map<Object, Template> PARSED = new HashMap<>();

    public static void main(String[] arguments) throws IOException {
        DataInputStream in = new DataInputStream(new BufferedInputStream(System.in));
        DataOutputStream out = new DataOutputStream(new BufferedOutputStream(System.out));
        answer(out, -1, "ready");
        while (true) {
            List<?> question = (List<?>) read(in);
            try {
                answer(out, -1, render(question, Integer.parseInt(arguments[0])));
            } catch (ParseException error) {
                answer(out, error.getLineNumber(), error.getEditorMessage().split("\n")[0]);
            } catch (TemplateException error) {
                answer(out, error.getLineNumber() == null ? 0 : error.getLineNumber(), cause(error));
            } catch (TooLong error) {
                answer(out, 0, "it writes too much");
            } catch (RuntimeException | StackOverflowError error) {
                answer(out, 0, "it cannot be rendered (" + error.getClass().getSimpleName() + ")");
            }
        }
    }

    static Configuration configured(OutputFormat format) {
        Configuration it = new Configuration(Configuration.VERSION_2_3_31);
        it.setOutputFormat(format);
        it.setRecognizeStandardFileExtensions(false);
        it.setTemplateLoader(new StringTemplateLoader());
        it.setObjectWrapper(new SimpleObjectWrapper(Configuration.VERSION_2_3_31) {
            public TemplateModel wrap(Object value) throws TemplateModelException {
                return value instanceof Names ? new PrintableNames((Names) value, this) : super.wrap(value);
            }
        });
        it.setNewBuiltinClassResolver(TemplateClassResolver.ALLOWS_NOTHING_RESOLVER);
        it.setAPIBuiltinEnabled(false);
        it.setTemplateExceptionHandler(TemplateExceptionHandler.RETHROW_HANDLER);
        it.setLogTemplateExceptions(false);
        it.setWrapUncheckedExceptions(true);
        TimeZone.setDefault(TimeZone.getTimeZone("Europe/Copenhagen"));
        it.setTimeZone(TimeZone.getDefault());
        it.setLocale(Locale.forLanguageTag("da-DK"));
        it.setOutputEncoding("UTF-8");
        it.setDateFormat("dd. MMMM yyyy");
        it.setDateTimeFormat("dd. MMMM yyyy HH:mm");
        it.setBooleanFormat("c");
        it.setCustomNumberFormats(Map.of("kroner", new Kroner()));
        it.setNumberFormat("@kroner");
        return it;
    }

    static String render(List<?> question, int most) throws IOException, TemplateException {
        String name = (String) question.get(0);
        boolean html = (Boolean) question.get(2);
        if (question.get(1) != null) SOURCES.put(name, (String) question.get(1));
        if (!PARSED.containsKey(name)) PARSED.put(name, parse(name, html));
        Template template = PARSED.get(name);
        boolean masked = html && !template.getAutoEscaping();
        StringBuilder written = new StringBuilder();
        template.process(masked ? mask(question.get(3)) : question.get(3), new Writer() {
            public void write(char[] text, int start, int length) throws IOException {
                if (written.append(text, start, length).length() > most) throw new TooLong();
            }
            public void flush() {}
            public void close() {}
        });
        String text = written.toString();
        for (int i = 0; masked && i < ENTITIES.length; i++) {
            text = text.replace(String.valueOf((char) (FIRST_STAND_IN + i)), ENTITIES[i]);
        }
        return text;
    }

    static Template parse(String name, boolean html) throws IOException {
        try {
            if (html) return new Template(name, SOURCES.get(name), AS_HTML);
        } catch (ParseException error) {
            // FreeMarker refuses ?html and <#escape> under auto-escaping, and older templates are full of them.
        }
        return new Template(name, SOURCES.get(name), AS_TEXT);
    }

    @SuppressWarnings("unchecked")
    static Object mask(Object value) {
        if (value instanceof Map) ((Map<Object, Object>) value).replaceAll((key, each) -> mask(each));
        if (value instanceof List) ((List<Object>) value).replaceAll(Renderer::mask);
        for (int i = 0; value instanceof String && i < MARKUP.length(); i++) {
            value = ((String) value).replace(MARKUP.charAt(i), (char) (FIRST_STAND_IN + i));
        }
        return value;
    }

    // FreeMarker's own message is left out, as it may quote a loaner's data.
    static String cause(TemplateException error) {
        String blamed = error.getBlamedExpressionString();
        if (error instanceof InvalidReferenceException) {
            return "there is no " + (blamed == null ? "such value" : blamed) + ", or it is empty and needs ! or ??";
        }
        return (blamed == null ? "this" : blamed) + " cannot be used so, or is not open to templates ("
            + error.getClass().getSimpleName().replace("_Misc", "") + ")";
    }

    static Object read(DataInputStream in) throws IOException {
        int type = in.read();
        if (type < 0) System.exit(0);
        int size = in.readInt();
        if (type == 'm') {
            Map<Object, Object> map = new LinkedHashMap<>();
            while (size-- > 0) {
                Object key = read(in), value = read(in);
                if (key.equals("loanerGroupNames")) value = new Names((List<?>) value);
                if (value != null) map.put(key, value);
            }
            return map;
        }
        if (type == 'l') {
            List<Object> list = new ArrayList<>();
            while (size-- > 0) list.add(read(in));
            return list;
        }
        String text = new String(in.readNBytes(size), StandardCharsets.UTF_8);
        switch (type) {
            case 'd': return java.sql.Date.valueOf(text);
            case 'k': return new BigDecimal(text);
            case 'i': return Long.valueOf(text);
            case 'b': return Boolean.valueOf(text);
            case 's': return text;
            default: return null;
        }
    }

    static void answer(DataOutputStream out, int line, String text) throws IOException {
        byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
        out.writeInt(line);
        out.writeInt(bytes.length);
        out.write(bytes);
        out.flush();
    }

    static class TooLong extends IOException {}

    // The one list that also prints as a whole: [Alle, 9A].
    static class Names extends ArrayList<Object> {
        Names(List<?> names) { super(names); }
    }

    static class PrintableNames extends SimpleSequence implements TemplateScalarModel {
        final String printed;
        PrintableNames(Names names, ObjectWrapper wrapper) {
            super(names, wrapper);
            printed = names.toString();
        }
        public String getAsString() { return printed; }
    }

    // An amount keeps its two decimals, 106,30. Any other number prints as FreeMarker would print it.
    static class Kroner extends TemplateNumberFormatFactory {
        public TemplateNumberFormat get(String parameters, Locale locale, Environment environment)
                throws TemplateValueFormatException {
            TemplateNumberFormat amount = environment.getTemplateNumberFormat("#,##0.00", locale);
            TemplateNumberFormat other = environment.getTemplateNumberFormat("number", locale);
            return new TemplateNumberFormat() {
                public String formatToPlainText(TemplateNumberModel model)
                        throws TemplateValueFormatException, TemplateModelException {
                    Number number = model.getAsNumber();
                    boolean money = number instanceof BigDecimal && ((BigDecimal) number).scale() == 2;
                    return (money ? amount : other).formatToPlainText(model);
                }
                public boolean isLocaleBound() { return true; }
                public String getDescription() { return "kroner"; }
            };
        }
    }
}
