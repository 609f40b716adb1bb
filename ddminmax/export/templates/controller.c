typedef struct rig_Fallback rig_Fallback;

{{ fallback.code }}

/* The set point and the limits. */
{% for field, values in fallback.arrays.items() %}
static const rig_real FALLBACK_{{ field|upper }}[] = {{ values|array }};
{% endfor %}

/* Answer a step that is not certified with this gain's input, brought within the limits. */
static void fall_back(rig_workspace *w, const rig_real *gain, const rig_real *x)
{
    rig_real u[RIG_INPUTS], work[RIG_INPUTS];
    rig_Fallback limits = {
{% for field, value in fallback.fields.items() %}
        .{{ field }}_ = {{ "(rig_real *)FALLBACK_" ~ field|upper if field in fallback.arrays else value|numeral }},
{% endfor %}
    };
    fall_back_(&limits, (rig_real *)gain, (rig_real *)x, w->input_, u, work);
    memcpy(w->input_, u, sizeof u);
    w->gamma_ = INFINITY;
}

void rig_init(rig_workspace *w)
{
{% if fields is defined %}
    rig_load(w);
{% endif %}
{% if gain is defined %}
    rig_restart(ROOT);
{% endif %}
    memcpy(w->input_, FALLBACK_INPUT, sizeof w->input_);  /* rate limits count from there */
    w->gamma_ = INFINITY;
}

rig_real rig_gamma(const rig_workspace *w)
{
    return w->gamma_;
}
